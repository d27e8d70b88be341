"""What every other part needs: errors, seeds, safe files and parallel jobs."""
