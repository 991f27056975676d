# How both networks are trained. null leaves the choice to each network's recipe; see docs/models.md.
_target_: eqrn.Training
max_epochs: null
batch_size: null
learning_rate: null
decay: null                # the factor on the rate, after decay_patience epochs without progress
decay_patience: null
patience: null             # epochs without progress before training stops
restarts: null
gradient_clip: null        # the largest norm of a gradient
validation_fraction: null
validation_split: null     # random, sequential or blocks
device: cpu                # or cuda, cuda:1, mps, auto
threads: ${threads}
callbacks: null            # a list of Lightning callbacks, each with its _target_
logger: null
checkpoints: null          # a folder from which the same command resumes after a kill
