//! Shares the trips of circuit breakers between the replicas of a service.
