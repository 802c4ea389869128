"""Joint fits of form-factor data and measured spectra."""
