"""Running unattended: the monitor, alerts and the workspace's status."""
