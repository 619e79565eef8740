"""Modbus TCP, over pymodbus."""
