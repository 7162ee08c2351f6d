"""Result files and plots."""
