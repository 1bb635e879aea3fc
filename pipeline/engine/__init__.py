"""What every workflow shares: settings, keys, a cluster, fan-out and reduction."""
