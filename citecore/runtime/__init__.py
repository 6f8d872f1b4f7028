"""What a process needs to run: time, workers, probes, metrics, logs, and manners over HTTP."""
