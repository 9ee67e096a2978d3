"""The acoustic model: its output streams, durations, trees and network, and how they score."""
