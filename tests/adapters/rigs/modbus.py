"""A hybrid inverter and its meter on a real pymodbus server, behaving as a Fronius is said to."""

import asyncio
import threading
from contextlib import contextmanager
from math import inf

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.demo.broker import HOST, free_port
from tests.adapters.rigs.base import PATIENT_S, Rig

BASE, MOST_W, ABSENT = 40000, 5000, 0xFFFF
LIMITS, SOC, OUT, IN, TIMER, GRID_CHARGE = 5, 8, 12, 13, 15, 17  # offsets in model 124


def _model(number, length, words):
    return [number, length, *(round(words.get(n, 0)) & 0xFFFF for n in range(2, length + 2))]


def _map(*models):
    return [0x5375, 0x6E53, *(word for model in models for word in model), 0xFFFF, 0]


class SunSpecRig(Rig):
    adapter_name = "sunspec"
    lapses_after_s = 60

    def prepare(self):
        self.port, self.scale, self.read_only = free_port(), -2, set()
        self.points = {LIMITS: 0, OUT: 10000, IN: 10000, TIMER: 0, GRID_CHARGE: 0}
        self.written_s, self.strings = self.now_s, (0.5, 0.5)  # shares of the sun; None is unused

    def options(self):
        place = {"host": HOST, "port": self.port, "timeout_s": PATIENT_S}
        return {**place, "meter_unit": 200, "solar_modules": [1, 2]}

    def owner_state(self):
        return dict(self.points)

    def drift(self, state):
        self.points, self.written_s = dict(state), self.now_s

    def battery_kw(self):
        self._revert()
        points, kw = self.points, MOST_W / 1000 / 100 * 10**self.scale
        least_kw = -points[OUT] * kw if points[LIMITS] & 2 else -inf
        most_kw = points[IN] * kw if points[LIMITS] & 1 else inf
        if not points[GRID_CHARGE]:
            most_kw = min(most_kw, max(-self.net_kw, 0))
        return min(max(-self.net_kw, least_kw), most_kw)

    def _revert(self):
        if 0 < self.points[TIMER] <= self.now_s - self.written_s:
            self.points[LIMITS] = 0

    def _inverter(self):
        output_w = 1000 * (self.solar_kw - self.battery_kw())
        first_w, second_w = (
            ABSENT if share is None else 1000 * share * self.solar_kw for share in self.strings
        )
        storage = {2: MOST_W, SOC: 100 * self.plant.soc_percent, 22: -2, 25: self.scale}
        return _map(
            _model(124, 24, storage | self.points),
            _model(103, 50, {14: output_w}),
            _model(160, 68, {8: 3, 21: first_w, 41: second_w, 61: 777}),
        )

    def _meter(self):
        return _map(_model(203, 105, {18: 1000 * (self.net_kw + self.battery_kw())}))

    def _write(self, address, values):
        self._revert()
        words = {address - BASE - 2 + n: value for n, value in enumerate(values)}
        words = {n: w - 0x10000 if n in (OUT, IN) and w > 0x7FFF else w for n, w in words.items()}
        self.writes.append(words)
        after = self.points | {n: w for n, w in words.items() if n not in self.read_only}
        if after[LIMITS] == 3 and -after[IN] > after[OUT]:
            return ExcCodes.ILLEGAL_VALUE  # an empty window
        if not self.losing:
            self.points, self.written_s = after, self.now_s
        return None

    @contextmanager
    def serving(self):
        def unit(number, image):
            async def act(_, start, address, count, registers, values):
                words = image()
                registers[BASE - start : BASE - start + len(words)] = words
                return self._write(address, values) if values else None

            block = SimData(BASE, values=image(), datatype=DataType.REGISTERS)
            return SimDevice(id=number, simdata=[block], action=act)

        async def start():
            units = [unit(1, self._inverter), unit(200, self._meter)]
            server = ModbusTcpServer(units, address=(HOST, self.port))
            await server.serve_forever(background=True)
            return server

        loop = asyncio.new_event_loop()
        server = loop.run_until_complete(start())
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        yield
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(PATIENT_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
