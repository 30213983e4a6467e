# Tan et al. (2019): AFD instantaneous frequencies and a weighted SVM. See docs/papers/tan2019.md.
version: 1

data:
  classes: [N, S, V, F]
  peaks: reference

frontend: {unit: beat, fs: 360, features: [afd]}

steps:
  - {name: standardize, limit: 4}

head: # as printed for the paper's second model
  name: svm
  C: 3
  gamma: 0.0006
  class_weight: {N: 0.42, S: 36, V: 2.5, F: 1.79}
  max_examples: 10000

sweep:
  study:
    printed: # the paper's C and gamma
      sweep:
        training:
          DS1: &first
            data.sources: &mitdb
              - &DS1 {database: mitdb, records: DS1, role: train}
              - &DS2 {database: mitdb, records: DS2, role: test}
            head.C: 2.8
            head.gamma: 0.0005
            head.class_weight: {N: 0.4, S: 39, V: 2.9, F: 1.71}
          DS1_and_svdb: &with_svdb
            data.sources: &all [*DS1, {database: svdb, classes: S, role: train}, *DS2]
            head.class_weight.S: 2.6 # 14 times as many S beats, and the same total weight
          two_leads: &two_leads {data.sources: *mitdb, frontend.leads: 2}
          two_leads_and_svdb: &both {<<: *with_svdb, frontend.leads: 2}
        protocol: &protocols
          published: &published {protocol.split: leaky_records} # records 201 and 202 are one person
          patient_wise:
        seed: &seeds [0, 1, 2]

    printed_weight: # 36 for S, also with svdb
      data.sources: *all
      sweep: {training: {DS1_and_svdb: null}, protocol: {published: *published}, seed: *seeds}

    unscaled: # the paper names no scaling
      steps: []
      sweep: {training: {DS1: *first}, protocol: {published: *published}, seed: *seeds}

    searched: # C and gamma by cross-validation over the training records
      head.grid: {C: [0.3, 3, 30], gamma: [0.0002, 0.0006, 0.005, 0.03], metric: macro_f1, max_examples: 2500}
      sweep:
        training:
          DS1: {<<: *first, sweep.protocol: *protocols}
          DS1_and_svdb: {<<: *with_svdb, sweep.protocol: *protocols}
          two_leads: {<<: *two_leads, sweep.protocol: {published: *published}}
          two_leads_and_svdb: {<<: *both, sweep.protocol: {published: *published}}
        seed: *seeds

    all_beats: # nothing here is random, and the fit takes minutes
      head.max_examples: null
      report: {metrics: [accuracy, mean_se, macro_f1]}
      sweep: {training: {DS1: *first, two_leads_and_svdb: *both}, protocol: {published: *published}}

save: {study: searched, training: DS1_and_svdb, protocol: patient_wise}
report: {metrics: [accuracy, mean_se, macro_f1], spread_over: seed}
