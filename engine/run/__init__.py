"""What a run carries from one observation to the next: its windows and its dormant solutions."""
