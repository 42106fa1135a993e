package st

import "log/slog"

// monitor is what the alarms and the log remember.
type monitor struct{}

func (m *monitor) open(log *slog.Logger) *slog.Logger { return log }

func (m *monitor) close() {}
