# Binh et al. (2018): DWT, PCA and a 12-10-5 network. See docs/papers/binh2018.md.
version: 1

data:
  sources: [mitdb]
  classes: [N, S, V, F, Q]
  peaks: reference

frontend:
  unit: beat
  fs: 360
  features:
    - {name: wavelet, wavelet: dmey, level: 4, bands: [a4, d4]}

steps:
  - {name: pca, components: 6, groups: ["*_a4_*", "*_d4_*"]}
  - standardize

head:
  name: mlp
  hidden: [10]
  activation: tanh
  max_examples: 25000
  trainer: {optimizer: lbfgs, iterations: 150}

sweep:
  protocol:
    published: {protocol.split: leaky_examples, protocol.leaky_balance: true}
    patient_wise:
  balance:
    undersample: {balance: undersample, sweep.fit: {full: null, short: {head.trainer.iterations: 15}}}
    duplicate: {balance: duplicate, sweep.fit: {full: null}}
  seed: [0, 1, 2]
  protocol.train_share: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

save: {protocol: patient_wise, balance: duplicate, protocol.train_share: 0.7}

# On a balanced test set the mean sensitivity is the accuracy. Patient-wise test sets are not balanced.
report:
  - {metrics: mean_se, spread_over: seed}
  - {metrics: accuracy, mean_over: seed}
