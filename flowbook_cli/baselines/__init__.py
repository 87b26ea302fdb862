"""The findings and the outputs that a team has accepted, so that only a change fails."""
