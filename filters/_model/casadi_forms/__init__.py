"""CasADi's forms beyond plain SX expressions: lookup tables, and MX functions."""
