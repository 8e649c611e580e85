"""What the consumers and the publishers share: reaching a Kafka cluster, logging in, and creating topics."""
