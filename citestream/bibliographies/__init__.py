"""Reading a bibliography in any format, and saving it with other DOIs. `formats` is the way in."""
