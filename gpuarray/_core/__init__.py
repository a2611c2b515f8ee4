"""What every package above uses: checks, batches, blocks, tuning constants and lazy results."""
