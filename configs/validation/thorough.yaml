# Every check and both intervals, at about fifteen times the cost of the fit.
defaults:
  - default
  - _self_
scv_folds: [3, 5, 9, 17]
bootstrap: 20
conformal: true
