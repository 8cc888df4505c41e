"""HTTP: health checks, Prometheus metrics, the JSON API and the desk page, all read from the StatusRegistry."""
