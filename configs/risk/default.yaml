# Value at risk, expected shortfall and layers. docs/tail-risk.md explains them.

enabled: auto     # auto: for returns and for independent rows, or where an attachment is set; true; false
attachment: null  # the value at which a layer starts to pay
limit: null       # the most that the layer pays for one row; null is no limit
