"""The daily work of a forecasting office: issue forecasts with a log, publish them and verify them."""
