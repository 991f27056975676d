# Every check and both intervals, at several times the cost of the fit.
defaults:
  - default
  - _self_
scv_folds: [3, 5, 9, 17]
bootstrap: 10
conformal: true
