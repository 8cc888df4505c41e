"""The one loop, with its refit executors and schedules. The service, `replay`, the demo and backtests all drive it."""
