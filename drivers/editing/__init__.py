"""Changes to SBAS frames and to recorded logs that leave all other bits as they were."""
