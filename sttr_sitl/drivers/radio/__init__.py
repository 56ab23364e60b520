"""The datagrams that carry messages between real computers."""
