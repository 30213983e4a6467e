# Aziz et al. (2021) for new patients: the paper's features, with RR intervals. See docs/papers/aziz2021.md.
version: 1

head:
  name: mlp
  hidden: [50]
  max_examples: 6000
  trainer: {optimizer: lbfgs, iterations: 150, weight_decay: 0.003}

report: {metrics: [accuracy, mean_se], spread_over: seed}

sweep:
  study:
    rhythms:
      data:
        labels_from: record
        peaks: rpeaks
        classes: {SB: SB, AFIB: [AFIB, AFL], GSVT: [ST, SVT, AT, AVNRT, AVRT, SAAWR], SR: [SR, SA]}
      frontend: {unit: beat, fs: 500, features: [{name: intervals, detector: elgendi}, rr], covariates: [age, sex]}
      sweep:
        example:
          beat:
          record: {frontend.unit: segment, frontend.window_s: 10}
        test:
          folds: {data.sources: [chapman], protocol.folds: 3}
          even: # the settings were chosen on the odd records
            data.sources:
              - {database: chapman, records: odd, role: train}
              - {database: chapman, records: even, role: test}

    beats:
      data:
        sources: [mitdb]
        labels_from: symbol
        classes: {Normal: N, LBBB: L, RBBB: R, PACE: /, PVC: V, APC: A}
        per_class: {Normal: 2237, LBBB: 2490, RBBB: 2165, PACE: 2077, PVC: 992, APC: 1382}
        seed: null
      frontend: &shape_and_timing
        unit: beat
        fs: 360
        filters: [wavelet_denoise]
        features: [{name: wavelet, wavelet: db4, level: 3, bands: [a3], after_s: 0.4333, mode: periodization}, rr]
      protocol: {folds: 3}

    cross_database:
      data:
        labels_from: symbol
        classes:
          Normal: [N, "426783006", "NORM,SR"]
          RBBB: [R, "*59118001*", "*CRBBB*"]
          PVC: [V, "*17338001*", "*PVC*"]
      frontend: {<<: *shape_and_timing, fs: 128}
      head.class_weight: balanced
      sweep:
        test:
          svdb: {data.sources: [mitdb, {database: svdb, role: test}]}
          chapman: {data.sources: [mitdb, {database: chapman, role: test, labels_from: diagnoses, peaks: rpeaks}]}
          ptbxl: {data.sources: [mitdb, {database: ptbxl, role: test, labels_from: diagnoses, peaks: rpeaks}]}
  seed: [0, 1, 2, 3, 4]

save: {study: rhythms, example: record, test: folds}
