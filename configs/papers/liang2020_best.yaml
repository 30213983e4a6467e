# Liang et al. (2020) for new patients: the statistics together, with RR intervals. See docs/papers/liang2020.md.
version: 1

data:
  sources: [mitdb]
  labels_from: content
  peaks: rpeaks
  seed: null

frontend:
  unit: segment
  fs: 360
  window_s: 10
  filters: [{name: butterworth, low: 0.5, high: 30, order: 4}]
  features: [statistics]

steps: [quantile]
head: {name: mlp, hidden: [10], activation: tanh, class_weight: balanced, trainer: {optimizer: lbfgs, weight_decay: 0.01}}
protocol: {folds: 3}

sweep:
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
  features:
    statistics:
    statistics_rr: {frontend.features: [statistics, {name: hrv, features: [mean_rr_ms, cv, rmssd_ms, pnn50_pct]}]}
  seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]

save: {task: AF, features: statistics_rr}
report: {metrics: last_f1, spread_over: seed, spread: interval}
