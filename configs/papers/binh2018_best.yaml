# Binh et al. (2018) for new patients: the paper's twelve features, with RR intervals. See docs/papers/binh2018.md.
version: 1

data:
  classes: [N, S, V]
  peaks: reference

frontend:
  unit: beat
  fs: 360
  features: [&wavelet {name: wavelet, wavelet: dmey, level: 4, bands: [a4, d4]}, rr]

steps: # a group of one feature passes as it is
  - {name: pca, components: 6, groups: ["*_a4_*", "*_d4_*", rr_mean_ms, rr_before, rr_after, rr_irregularity]}
  - standardize

head:
  name: mlp
  hidden: [10]
  activation: tanh
  class_weight: balanced
  max_examples: 25000
  trainer: {optimizer: lbfgs, iterations: 150, weight_decay: 0.01}

sweep:
  training:
    DS1:
      data.sources:
        - &DS1 {database: mitdb, records: DS1, role: train}
        - &DS2 {database: mitdb, records: DS2, role: test}
    DS1_and_svdb: {data.sources: [*DS1, {database: svdb, role: train}, *DS2]}
  features:
    wavelet: {frontend.features: [*wavelet], steps.0.groups: ["*_a4_*", "*_d4_*"]}
    wavelet_rr:
  seed: [0, 1, 2, 3, 4]

save: {training: DS1_and_svdb, features: wavelet_rr}
report: {metrics: [mean_se, accuracy, macro_f1], spread_over: seed}
