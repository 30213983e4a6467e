# The shipped rhythm model, trained further on your own recordings with your own labels. See docs/own-network.md.
#   ecgtorch train fine_tune --out run train=recordings.csv
# Without start (start=null), the same network is trained from nothing.
version: 1
task: rhythm
start: rhythm
labels: own
train: [simulated]
folds: 4
steps: 125
trainer:
  epochs: 4
  batch_size: 64
  learning_rate: 0.002
  weight_decay: 0.1
  schedule: one_cycle
