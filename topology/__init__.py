"""The railway as data: layout, routes, stock, timetable and the files that hold them."""
