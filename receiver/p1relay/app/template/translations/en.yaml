configuration:
  meters:
    name: Meters
    description: >-
      Copy each meter's values from the file that `p1relay init` wrote. A meter has either a node
      and a link_key, or the serial port of a P1 cable. Leave key empty if it does not encrypt.
      To take a field out, delete its line under Edit in YAML. A new number in reset_counter lets a
      locked-out meter in again at the next start.
  radio:
    name: Radio
    description: >-
      The USB radio's port, and the frequency in MHz and the spreading factor that the nodes were
      installed with.
