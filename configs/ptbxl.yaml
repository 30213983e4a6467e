# PTB-XL's five diagnostic superclasses, from the median beat of twelve leads. See docs/models/ptbxl.md.
#   ecgtorch train ptbxl --data DATABASES --out run
# With the whole database, test on the authors' fold 10 by adding: data.sources.1.folds=10
version: 1

data:
  sources:
    - {database: ptbxl, folds: [1, 2, 3, 4, 5, 6, 7, 8], role: train}
    - {database: ptbxl, folds: 9, role: test}
  target: multilabel
  classes: [NORM, MI, STTC, CD, HYP]

frontend:
  unit: segment
  fs: 100
  window_s: 10
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  filters:
    - {name: butterworth, low: 0.5, order: 2}
  features:
    - {name: median_beat, before_s: 0.3, after_s: 0.5}

head:
  name: conv
  widths: [32, 32, 48, 64]
  knee_mv: 0.12
  members: 8
  augment:
    - {name: stretch, spread: 0.08}
    - {name: shift, most_s: 0.035}
    - {name: gain, spread: 0.05, lead_spread: 0.2}
    - {name: drop_leads, share: 0.1}
  trainer: {epochs: 50, batch_size: 64, learning_rate: 0.006, weight_decay: 0.1, schedule: one_cycle}
