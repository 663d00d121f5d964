//! store/cluster
