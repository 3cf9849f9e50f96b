"""What `init` asks, by subject. A flag answers a question beforehand."""
