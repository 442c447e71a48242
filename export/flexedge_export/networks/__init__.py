"""The architectures. Each maps `past` and `future` to [batch, HORIZON_H, quantiles]."""
