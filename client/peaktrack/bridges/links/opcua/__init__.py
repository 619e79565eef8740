"""OPC UA, over asyncua."""
