"""What may refuse or hold a request before its route runs: keys, hosts, rates and the queue of writers."""
