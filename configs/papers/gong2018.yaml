# Gong et al. (2018): 34 HRV features, selection, SVM and network. See docs/papers/gong2018.md.
version: 1

data:
  sources:
    - {database: nsrdb, label: normal, duration_s: 5400}
    - {database: mitdb, label: arrhythmia}
  classes: [normal, arrhythmia]
  peaks: reference
  seed: null # each seed draws its own windows

frontend: {unit: rr, features: [hrv]}
steps: [range]
protocol: {folds: 8}

sweep:
  protocol:
    published: {protocol.split: leaky_examples, frontend.fs: 1000}
    patient_wise: {frontend.fs: 128} # both databases on nsrdb's clock
  head:
    - {name: svm, grid: {C: [2, 16, 128], gamma: [0.1, 0.6, 4], metric: accuracy, max_examples: 600}}
    - {name: mlp, hidden: [10], activation: tanh, trainer: {optimizer: lbfgs, iterations: 100}}
  study:
    repeats: # the paper's main results, ten times
      report: {metrics: accuracy, spread_over: seed}
      sweep:
        window:
          30_min:
            <<: &30_min {frontend.window_s: 1800, data.per_class: 48}
            sweep:
              scaling:
                range: {sweep.selection: {all: null, t: &t {steps: [range, ttest]}}}
                quantile: {sweep.selection: {all: &ranked {steps: [quantile, range]}, t: {steps: [quantile, range, ttest]}}}
          5_min:
            <<: &5_min {frontend.window_s: 300, data.per_class: 288}
            sweep:
              scaling: &scalings
                range:
                quantile: *ranked
              selection: {all: null}
          32_RR:
            <<: &32_RR {frontend.window_intervals: 32, data.per_class: 2000}
            sweep: &readings
              scaling: *scalings
              selection: {all: null, ten: &ten {frontend.features: [{name: hrv, features: gong10}]}}
          32_RR_abnormal: # of mitdb, only the windows that hold a beat outside the AAMI class N
            <<: *32_RR
            data.sources.1: {database: mitdb, labels_from: beats}
            data.classes: {normal: normal, arrhythmia: ["*S*", "*V*", "*F*", "*Q*"]}
            sweep: *readings
        seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]

    selections: # all eleven, once
      report: {metrics: accuracy}
      sweep:
        window: {30_min: *30_min, 5_min: *5_min, 32_RR: *32_RR}
        selection:
          all:
          t: *t
          rfe: {steps: [range, &rfe {name: svm_rfe, keep: 16, max_examples: 400}]}
          pca: {steps: [range, pca]}
          lda: {steps: [range, lda]}
          t_pca: {steps: [range, ttest, pca]}
          t_lda: {steps: [range, ttest, lda]}
          rfe_pca: {steps: [range, *rfe, pca]}
          rfe_lda: {steps: [range, *rfe, lda]}
          ten: *ten
          sixteen: {frontend.features: [{name: hrv, features: gong16}]}

save: {protocol: patient_wise, head: svm, window: 32_RR, scaling: quantile, selection: all}
