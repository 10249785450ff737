name: next_week
