"""The real node and gateway, put together on modelled hardware, for `demo` and `simulate`."""
