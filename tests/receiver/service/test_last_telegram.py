from tests.receiver.service.rig import PLAIN_NODE_METER, READINGS, deliver, running


def without_crc(kwh):
    return f"/ISk5\\2MT382-1004\r\n\r\n1-0:1.8.1({kwh}*kWh)\r\n!\r\n".encode()


def test_a_flipped_bit_in_the_first_telegram_after_a_restart(tmp_path, port, subscriber):
    with running(tmp_path, port, PLAIN_NODE_METER) as service:
        deliver(service, without_crc("00002.002"))
        subscriber.wait_for(READINGS)
    with running(tmp_path, port, PLAIN_NODE_METER) as service:
        deliver(service, without_crc("80002.002"), without_crc("00002.003"))
        readings = subscriber.wait_for_json(READINGS, 2)
    assert [each["energy_import_t1_kwh"] for each in readings] == [2.002, 2.003]
