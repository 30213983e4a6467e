# The marks of P, QRS and T, from every lead of half of the patients of LUDB and of the QT Database.
version: 1
task: waves
train: ["ludb:odd", "qtdb:odd"]
test: ["ludb:even", "qtdb:even"]
steps: 1000
trainer:
  epochs: 10
  batch_size: 256
  learning_rate: 0.008
  weight_decay: 0.2
  schedule: one_cycle
  clip_norm: 1.0
