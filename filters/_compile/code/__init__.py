"""From a CasADi function to instructions, and from those to code for the interpreter."""
