configuration:
  meters:
    name: Meters
    description: >-
      Copy each meter's values from the file that `p1relay init` wrote. A meter has either a node
      and a link_key, or the serial port of a P1 cable. A meter that does not encrypt needs no
      key. To remove a field, delete its line under Edit in YAML. If a meter's frames are
      rejected as replays, enter a new number in reset_counter and restart the app.
  radio:
    name: Radio
    description: >-
      The USB radio's port, and the frequency in MHz and the spreading factor that the nodes were
      installed with. Without power_dbm, the power is the one that `p1relay init` chooses.
network:
  2001/tcp: Telegrams of the meter whose tcp_port is 2001, with no password or encryption
