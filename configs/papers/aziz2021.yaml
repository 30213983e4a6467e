# Aziz et al. (2021): FrFT with TERMA, and PR and RT as features. See docs/papers/aziz2021.md.
version: 1

sweep:
  study:
    r_peaks:
      task: detection
      sources: [mitdb]
      sweep:
        tolerance_s: [0.03, 0.15]
        detector:
          <<: &detectors
            terma: {detector: elgendi}
            frft_terma: {detector: {name: elgendi, order: 0.01}}
            wavelet_frft_terma: {detector: aziz} # the paper's text, to the letter
            wavelet_terma: {detector: {name: aziz, order: 0}}
          shipped: {detector: rpeaks}

    p_and_t_peaks:
      task: detection
      sources: [{database: ludb, lead: ii, records: even}] # the windows were chosen on the odd ones
      sweep: {wave: [p, t], tolerance_s: [0.03, 0.15], detector: *detectors}

    beats:
      data: &six {seed: null, labels_from: symbol, classes: {Normal: N, LBBB: L, RBBB: R, PACE: /, PVC: V, APC: A}}
      frontend: {unit: beat, fs: 360, filters: [wavelet_denoise]}
      report: &accuracy {metrics: accuracy, spread_over: seed}
      sweep:
        protocol:
          published: # the paper's counts are those of one record for each class
            protocol: &published {split: leaky_examples, train_share: 0.7}
            data.sources: &six_records
              - {database: mitdb, records: 100, classes: Normal}
              - {database: mitdb, records: 109, classes: LBBB}
              - {database: mitdb, records: 118, classes: RBBB}
              - {database: mitdb, records: 107, classes: PACE}
              - {database: mitdb, records: 208, classes: PVC}
              - {database: mitdb, records: 232, classes: APC}
          patient_wise:
            protocol: &patient_wise {folds: 3}
            data.sources: [mitdb]
            data.per_class: {Normal: 2237, LBBB: 2490, RBBB: 2165, PACE: 2077, PVC: 992, APC: 1382}
        head: &heads
          svm: # slow at this C, so only the paper's own features are repeated
            head: {name: svm, C: 65536, gamma: 2.44e-4, max_examples: 3000}
            sweep.seed: [0]
          mlp:
            head: &mlp {name: mlp, hidden: [50], max_examples: 6000, trainer: {optimizer: lbfgs, iterations: 150}}
            sweep.seed: &seeds [0, 1, 2]
        features: &feature_sets
          everything:
            frontend.features:
              - ar
              - &dwt {name: wavelet, wavelet: db4, level: 3, bands: [a3], after_s: 0.4333, mode: periodization}
              - intervals
            frontend.covariates: [age, sex]
          ar_dwt: {frontend.features: [ar, *dwt]}
          ar: {frontend.features: [ar]}
          pr_rt_age_sex: {frontend.features: [intervals], frontend.covariates: [age, sex], sweep.seed: *seeds}
          ar_pr_rt: {frontend.features: [ar, intervals]}
          ar_pr_rt_age_sex: {frontend.features: [ar, intervals], frontend.covariates: [age, sex]}

    beat_readings: # why the paper scores lower with PR, RT, age and sex
      data: {<<: *six, sources: *six_records}
      frontend: {unit: beat, fs: 360, filters: [wavelet_denoise], features: [intervals], covariates: [age, sex]}
      protocol: *published
      report: *accuracy
      sweep:
        head: *heads
        inputs:
          unscaled: {steps: [], sweep.seed: *seeds}
          age_sex: {steps: [{name: select, features: [age, sex]}, standardize], sweep.seed: *seeds}

    rhythms:
      data: &chapman
        sources: [chapman]
        labels_from: record
        peaks: aziz
        classes: {SB: SB, AFIB: [AFIB, AFL], GSVT: [ST, SVT, AT, AVNRT, AVRT, SAAWR], SR: [SR, SA]}
      frontend: {unit: beat, fs: 500, filters: [wavelet_denoise]}
      report: *accuracy
      sweep:
        protocol:
          published: {protocol: *published}
          patient_wise: {protocol: *patient_wise}
        head: *heads
        features: *feature_sets

    rhythm_readings: # other ways to read "PR and RT"
      data: *chapman
      frontend: {unit: beat, fs: 500, features: [{name: intervals}], covariates: [age, sex]}
      head: *mlp
      protocol: *published
      report: *accuracy
      sweep:
        seed: [0, 1, 2, 3, 4]
        intervals: &intervals
          within_beat:
          across_beats: {frontend.features.0.across: true}
        example:
          beat:
          record_median: {frontend.unit: segment, frontend.window_s: 10, frontend.pooling: median}
        waves:
          aziz:
          elgendi: {data.peaks: elgendi, frontend.features.0.detector: elgendi}
          shipped: {data.peaks: rpeaks, frontend.features.0.detector: shipped}

    nearest_reading: # the best of those, with other classifiers
      data: {<<: *chapman, peaks: rpeaks}
      frontend: {unit: beat, fs: 500, features: [{name: intervals, detector: shipped, across: true}], covariates: [age, sex]}
      protocol: *published
      report: *accuracy
      sweep:
        classifier:
          svm: {head: {name: svm, C: 65536, gamma: 2.44e-4, max_examples: 3000}}
          longer_fit: {head: {<<: *mlp, max_examples: null, trainer: {optimizer: lbfgs, iterations: 1000}}}
        seed: [0, 1, 2, 3, 4]

    cross_database:
      data:
        labels_from: symbol
        classes: # mitdb's symbol, Chapman's code, PTB-XL's
          Normal: [N, "426783006", "NORM,SR"]
          RBBB: [R, "*59118001*", "*CRBBB*"]
          PVC: [V, "*17338001*", "*PVC*"]
      frontend: {unit: beat, fs: 128, features: [{name: intervals}], covariates: [age, sex]}
      head: {<<: *mlp, class_weight: balanced}
      report: {metrics: [accuracy, mean_se, macro_f1], spread_over: seed}
      sweep:
        intervals: *intervals
        waves:
          aziz:
          elgendi: {frontend.features.0.detector: elgendi}
          shipped: {frontend.features.0.detector: shipped}
        test:
          svdb: {data.sources: [mitdb, {database: svdb, role: test}]}
          chapman: # these two have diagnoses and no beat labels
            data.sources: [mitdb, {database: chapman, role: test, labels_from: diagnoses, peaks: rpeaks}]
          ptbxl:
            data.sources: [mitdb, {database: ptbxl, role: test, labels_from: diagnoses, peaks: rpeaks}]
        seed: *seeds

save: {study: beats, protocol: patient_wise, head: mlp, features: ar_pr_rt}
