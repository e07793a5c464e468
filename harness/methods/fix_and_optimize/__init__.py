"""Fix-and-optimize (Helber and Sahling, 2010), and its neighbourhoods."""
