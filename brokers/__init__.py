"""What the consumers and the publishers share: connecting to a broker, logging in, and creating topics."""
