# Liang et al. (2020): one statistic of a 10 s segment, transformed. See docs/papers/liang2020.md.
version: 1

data:
  sources: [mitdb]
  labels_from: content # the rhythm, then the beat symbols that occur
  seed: null # each seed draws its own segments

frontend: {unit: segment, fs: 360, window_s: 10, features: [statistics]}

steps:
  - {name: select, features: skewness}
  - {name: transform, kind: identity}
  - standardize

sweep:
  protocol:
    published:
      protocol: {split: leaky_examples, train_share: 0.7, leaky_balance: true}
      sweep.seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    patient_wise:
      protocol: {folds: 3}
      sweep.seed: [0, 1, 2, 3, 4]
  task:
    AF:
      data.classes: {Norm: "N:N", AF: "AFIB:*"}
      data.per_class: {Norm: 283, AF: 135}
    PVC:
      data.classes: {Norm: "N:N", PVC: ["N:NV", "B:NV", "T:NV"]}
      data.per_class: {Norm: 283, PVC: 133}
    APB:
      data.classes: {Norm: "N:N", APB: "N:AN"}
      data.per_class: {Norm: 283, APB: 66}
  signal:
    filtered: {frontend.filters: [{name: butterworth, low: 0.5, high: 30, order: 4}]}
    raw:
  balance: [none, undersample, smote]
  feature:
    skewness: {steps.0.features: skewness}
    kurtosis: {steps.0.features: kurtosis}
    entropy: {steps.0.features: entropy}
    negative_share: {steps.0.features: negative_share}
    snr: {steps.0.features: snr}
    relative_power: {steps.0.features: relative_power}
  head:
    - {name: knn, k: 10}
    - {name: mlp, hidden: [10], activation: tanh, trainer: {optimizer: lbfgs, iterations: 25}}
    - {name: svm, kernel: quadratic, max_iterations: 100000}
    - {name: tree, max_splits: 100}
    - naive_bayes
  transform: # those that the paper does not recommend get one draw
    identity: {steps.1.kind: identity}
    log: {steps.1.kind: log, sweep.seed: [0]}
    reciprocal: {steps.1.kind: reciprocal}
    sqrt: {steps.1.kind: sqrt, sweep.seed: [0]}
    square: {steps.1.kind: square, sweep.seed: [0]}
    cube: {steps.1.kind: cube}
    arcsine: {steps.1.kind: arcsine, sweep.seed: [0]}

save: {protocol: patient_wise, task: PVC, balance: smote, feature: kurtosis, head: mlp, transform: reciprocal}

report:
  - &f1 {metrics: last_f1, best_of: head, mean_over: [feature, balance, signal], spread_over: seed, spread: interval}
  # D-values: the best classifier's F1 with a transform, less the best one's without.
  - &d {<<: *f1, baseline: {transform: identity}}
  - {<<: *d, mean_over: [feature, signal]}
  - {<<: *d, best_of: [], mean_over: [task, feature, balance, signal]}
