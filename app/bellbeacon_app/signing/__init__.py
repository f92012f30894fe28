"""The only way onto the chain: the key file, the fork guard and the append itself."""
