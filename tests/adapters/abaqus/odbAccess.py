"""Stands in for the part of Abaqus's own module that the export script uses."""

from types import SimpleNamespace as Record


class Output:
    def __init__(self, name, labels, values):
        self.name, self.componentLabels, self.values = name, labels, values

    def getSubset(self, region):
        return Record(values=[value for value in self.values if value.elementLabel in region])


def frame(time):
    common = {"precision": "SINGLE_PRECISION", "nodeLabel": None, "elementLabel": None}
    at_node = common | {"position": "NODAL", "integrationPoint": None, "nodeLabel": 4}
    at_point = common | {"position": "INTEGRATION_POINT", "integrationPoint": 1}
    stresses = [Record(**at_point | {"elementLabel": n}, data=[0, 0, 0, n * time]) for n in (1, 2)]
    outputs = {
        "U": Output("U", ("U1", "U2"), [Record(**at_node, data=[3 * time, 4 * time])]),
        "S": Output("S", ("S11", "S22", "S33", "S12"), stresses),
    }
    return Record(frameValue=time, mode=None, fieldOutputs=outputs, description="", frequency=None)


def openOdb(path, readOnly):
    energy = Record(historyOutputs={"ALLIE": Record(data=((0.0, 0.0), (1.0, 8.0)))})
    load = Record(
        totalTime=0.0, frames=[frame(0.5), frame(1.0)], historyRegions={"Assembly ASSEMBLY": energy}
    )
    mode = Record(mode=1, frequency=12.5, description="Mode 1: Value = 6168.5", fieldOutputs={})
    modes = Record(totalTime=1.0, frames=[mode], historyRegions={})
    instances = {"PLATE": Record(nodeSets={}, elementSets={"HOLE": {1}})}
    assembly = Record(nodeSets={}, elementSets={}, instances=instances)
    return Record(rootAssembly=assembly, steps={"load": load, "modes": modes}, close=lambda: None)
