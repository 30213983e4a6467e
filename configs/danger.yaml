# Ventricular fibrillation, tachycardia and asystole against noise and loose electrodes. The first two databases hold
# the dangerous rhythms and the false alarms; the others bring ordinary rhythms, runs, and beats to invent more from.
version: 1
task: danger
train: ["vfdb", "challenge2015", "mitdb:DS1", "mitdb:PACED", "svdb", "ptbxl:odd", "cinc2017:odd", "pulse:odd"]
test: ["mitdb:DS2", "cinc2017:even"]
folds: 4
steps: 500
trainer:
  epochs: 6
  batch_size: 24
  learning_rate: 0.005
  weight_decay: 0.1
  schedule: one_cycle
