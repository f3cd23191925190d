"""Following trains, planning and setting routes: done by main, or by local operators where main only watches."""
