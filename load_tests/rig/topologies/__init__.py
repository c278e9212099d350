"""Redis as one node, behind an endpoint or Sentinel, and as a Cluster, all on loopback."""
