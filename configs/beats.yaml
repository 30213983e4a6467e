# The beat classifier. The Holter records bring ectopy, and the strips many more patients, leads and devices. nsrdb and afdb
# lend only their intervals; the nsrdb patients who are in qtdb are left out, so that they can be tested there.
version: 1
task: beats
train:
  - mitdb:DS1
  - mitdb:PACED
  - svdb
  - ludb:odd
  - ptbxl:odd
  - cinc2017:odd
  - nsrdb:16483,16773,16786,16795,17052,17453,18177,18184,19088,19090,19093,19140
  - afdb
test: ["mitdb:DS2"]
folds: 4
bias: {S: -0.5, F: 1.0, Q: -1.0}  # for how often each is drawn in training; chosen by cross-validation
steps: 1000
trainer:
  epochs: 5
  batch_size: 16
  learning_rate: 0.004
  weight_decay: 0.3
  schedule: one_cycle
