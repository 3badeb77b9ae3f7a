"""What people see and type: figures, sliders, notebook parameters and the command line."""
