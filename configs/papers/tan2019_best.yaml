# Tan et al. (2019) for new patients: relative RR intervals, and all of svdb. See docs/papers/tan2019.md.
version: 1

data:
  sources:
    - {database: mitdb, records: DS1, role: train}
    - {database: svdb, role: train}
    - {database: mitdb, records: DS2, role: test}
  classes: [N, S, V, F]
  peaks: reference

frontend: {unit: beat, fs: 360, features: [afd, rr]}

steps:
  - {name: standardize, limit: 4}

head: {name: svm, C: 3, gamma: 0.0006, class_weight: {N: 0.1, S: 1, V: 1, F: 2}, max_examples: 10000}

sweep: {seed: [0, 1, 2]}
report: {metrics: [accuracy, mean_se, macro_f1], spread_over: seed}
